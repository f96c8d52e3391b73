// This module is what the runs page shows while no run is selected.
import type { VNode } from 'preact';
import { chosenTenant, goTo } from '../route.js';
import { API_URL, useSession } from '../session.js';
import { useAction } from '../shared/requests.js';
import { Json } from '../shared/json.js';
import { Alert } from '../shared/widgets.js';

const shellWord = (word: string): string => `'${word.replaceAll("'", `'\\''`)}'`;

const curl = (tenant?: string): string => `curl ${API_URL}/v1/runs/hello/events \\
  -H "Authorization: Bearer $RUNFEED_API_KEY" \\${tenant ? `\n  -H ${shellWord(`Runfeed-Tenant: ${tenant}`)} \\` : ''}
  -d '[{"type":"text.delta","data":{"text":"Hello"}},{"type":"run.completed"}]'`;

const emitter = (tenant?: string): string => `import { connect } from 'runfeed/emitter';

const feed = await connect({ url: '${API_URL}'${tenant ? `, tenant: ${JSON.stringify(tenant)}` : ''} }); // reads RUNFEED_API_KEY
await feed.run({ labels: { agent: 'greeter' } }, async (run) => run.text('Hello'));
await feed.close();`;

export function Welcome({ isFirst }: { isFirst: boolean }): VNode {
  const { client, root, may } = useSession();
  const action = useAction();
  const start = (approval: boolean): void =>
    action.run(async () => {
      const { run_id } = await client.request<{ run_id: string }>('POST', '/v1/demo', { approval });
      goTo('runs', run_id);
    });
  if (!root || !may('manage')) {
    return (
      <div class="welcome">
        <h1>{isFirst ? 'No runs yet' : 'Pick a run'}</h1>
        <p class="muted">A run appears with its first event.</p>
      </div>
    );
  }
  return (
    <div class="welcome">
      <h1>{isFirst ? 'Watch your first run' : 'Pick a run, or start one'}</h1>
      <p class="muted">
        A run appears with its first event. The demo is a scripted agent that needs no model: reload in mid-answer, and
        nothing is lost.
      </p>
      <div class="actions">
        <button class="primary" disabled={action.busy} onClick={() => start(false)}>
          Start the demo
        </button>
        <button disabled={action.busy} onClick={() => start(true)}>
          Start one that asks for approval
        </button>
      </div>
      <Alert message={action.error} />
      <Json title="Publish from anything" value={curl(chosenTenant())} />
      <Json title="Publish from Node" value={emitter(chosenTenant())} />
    </div>
  );
}
