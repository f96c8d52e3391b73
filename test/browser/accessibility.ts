import axe from 'axe-core';
import type { Page } from 'playwright-core';

/** Fails if axe-core finds anything serious or critical in what the page shows now, in the light or the dark theme. */
export async function expectAccessible(page: Page) {
  // Evaluated through the debugger, so that the page's content security policy can stay on.
  if (!(await page.evaluate(`'axe' in window`))) await page.evaluate(axe.source);
  const findings: string[] = [];
  for (const colorScheme of ['dark', 'light'] as const) {
    await page.emulateMedia({ colorScheme });
    // With `preload`, axe would fetch the style sheets again.
    const { violations } = await page.evaluate<axe.AxeResults>(
      `axe.run({ preload: false, resultTypes: ['violations'] })`,
    );
    for (const { id, impact, nodes } of violations) {
      if (impact !== 'serious' && impact !== 'critical') continue;
      findings.push(...nodes.map((node) => `${colorScheme}: ${id} at ${node.target}: ${node.failureSummary}`));
    }
  }
  await page.emulateMedia({ colorScheme: null });
  expect(findings).toEqual([]);
}
