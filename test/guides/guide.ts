// Follows a guide in an empty folder, taking its fenced blocks in order. A block is one of:
//   a file      if the sentence before it ends in "save this as `name`:"
//   commands    if its language is `sh`
//   output      if its language is `text`
// A quotation of an example, marked `<!-- from … -->`, is left to test/docs/snippets.spec.ts.
import { randomUUID } from 'node:crypto';
import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { INSTALL_TIMEOUT_MS } from '../install/support.js';
import { ROOT } from '../support/processes.js';
import { removeDirectory, temporaryDirectory, until } from '../support/servers.js';
import { Terminal } from './terminal.js';

const BLOCK =
  /(?:save\s+this\s+as\s+`(?<file>[^`]+)`:\s+|(?<quote><!-- from .*\n))?^```(?<language>\w*)\n(?<body>[^]*?)\n```$/gim;
const HOLD_MODEL = new URL('hold-model-preload.js', import.meta.url);
const PACK = /^npm .* run pack$/m;

/** The guides of all files share one clone, so the first to get here packs it and the others wait. */
async function packOnce(pack: () => Promise<void>) {
  // The one folder that all processes of a test run share.
  const [claimed, done] = ['packing', 'packed'].map((name) => join(process.env.RUNFEED_TEST_PORTS_DIR!, name));
  try {
    writeFileSync(claimed, '', { flag: 'wx' });
  } catch (error) {
    if (error.code !== 'EEXIST') throw error;
    return until(() => existsSync(done), 'another guide to pack the clone', INSTALL_TIMEOUT_MS);
  }
  await pack().finally(() => writeFileSync(done, ''));
}

export class Guide {
  private readonly folder = temporaryDirectory();
  private readonly terminals: Terminal[] = [];
  private readonly blocks: Record<string, string>[];

  /** `ownValues` replaces what a reader would: a path, a key, and the addresses that are taken on a shared machine. */
  constructor(
    name: string,
    ownValues: Record<string, string>,
    private readonly env: Record<string, string>,
  ) {
    let markdown = readFileSync(join(ROOT, 'docs/guides', name), 'utf8');
    for (const [printed, own] of Object.entries(ownValues)) {
      markdown = markdown.replace(new RegExp(`(?<!\\w)${printed}(?!\\w)`, 'g'), () => own);
    }
    this.blocks = [...markdown.matchAll(BLOCK)].map(({ groups }) => groups!).filter(({ quote }) => !quote);
  }

  /** The blocks that have not been followed. */
  get rest() {
    return this.blocks.map(({ body }) => body);
  }

  openTerminal() {
    const terminal = new Terminal(this.folder, { ...this.env, NODE_OPTIONS: `--import=${HOLD_MODEL}` });
    this.terminals.push(terminal);
    return terminal;
  }

  /** Saves the files up to the next commands, and types those. */
  start(terminal: Terminal) {
    terminal.type(this.next('sh'));
  }

  /** The same, and waits for the commands to succeed. */
  async run(terminal: Terminal) {
    const commands = this.next('sh');
    const run = (part: string) => (terminal.type(part), terminal.succeeds());
    const pack = PACK.exec(commands);
    if (!pack) return run(commands);
    await run(`:\n${commands.slice(0, pack.index)}`);
    await packOnce(() => run(pack[0]));
    await run(commands.slice(pack.index + pack[0].length));
  }

  /** Waits for the output that the guide shows next. */
  sees(terminal: Terminal) {
    return terminal.prints(this.next('text'));
  }

  /** Stops the stand-in model's next answer after a few words. Gives the function that lets it go on. */
  holdModel() {
    const file = join(this.folder, `${randomUUID()}.hold`);
    writeFileSync(file, '');
    return () => rmSync(file);
  }

  async close() {
    await Promise.all(this.terminals.map((terminal) => terminal.close()));
    await removeDirectory(this.folder);
  }

  private next(language: string): string {
    const block = this.blocks.shift();
    if (block?.file) {
      writeFileSync(join(this.folder, block.file), `${block.body}\n`);
      return this.next(language);
    }
    if (block?.language !== language) throw new Error(`Expected a ${language} block, but found:\n${block?.body}`);
    return block.body;
  }
}
