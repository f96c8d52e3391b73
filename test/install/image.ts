import { cpSync, mkdirSync, readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { run } from './support.js';

export interface Image {
  base: string;
  folder: string;
  env: Record<string, string>;
  user?: string;
  entrypoint?: string[];
}

/** Carries out the Dockerfile without Docker: each stage is a folder, and RUN uses this machine's Node. */
export async function buildStages(sources: string, workspace: string): Promise<Image[]> {
  const context = join(workspace, 'context');
  for (const [, allowed] of readFileSync(join(sources, '.dockerignore'), 'utf8').matchAll(/^!(.+)$/gm)) {
    cpSync(join(sources, allowed!), join(context, allowed!), { recursive: true });
  }
  const stages: Image[] = [];
  for (const line of readFileSync(join(sources, 'Dockerfile'), 'utf8').match(/^[^#\n].*/gm)!) {
    const [instruction, ...words] = line.split(' ') as [string, ...string[]];
    const stage = stages.at(-1)!;
    if (instruction === 'FROM') {
      stages.push({ base: words[0]!, folder: join(workspace, words[2] ?? 'image'), env: {} });
      mkdirSync(stages.at(-1)!.folder);
    } else if (instruction === 'COPY') {
      const from = words[0]!.startsWith('--from=') ? join(workspace, words.shift()!.slice('--from='.length)) : context;
      const target = words.pop()!;
      for (const source of words) {
        const destination = join(stage.folder, target, target.endsWith('/') ? basename(source) : '');
        cpSync(join(from, source.replace('/app/', '')), destination, { recursive: true, verbatimSymlinks: true });
      }
    } else if (instruction === 'RUN') {
      await run(words.join(' '), { cwd: stage.folder, env: { ...stage.env, npm_config_prefer_offline: 'true' } });
    } else if (instruction === 'ENV') Object.assign(stage.env, Object.fromEntries(words.map((w) => w.split('='))));
    else if (instruction === 'USER') stage.user = words[0];
    else if (instruction === 'ENTRYPOINT') stage.entrypoint = JSON.parse(words.join(' '));
    else if (!['WORKDIR', 'EXPOSE', 'CMD'].includes(instruction)) throw new Error(`Cannot carry out: ${line}`);
  }
  return stages;
}
