// This Jest environment fails a test file that leaves behind a timer, socket or process that would keep Node running.
import { setTimeout as delay } from 'node:timers/promises';
import vm from 'node:vm';
import { TestEnvironment } from 'jest-environment-node';

/** Closing a socket or ending a process takes a moment after the call that asked for it has returned. */
const CLOSE_TIMEOUT_MS = 3000;

export default class LeakCheckEnvironment extends TestEnvironment {
  #resourcesBefore = [];

  /** Jest puts a proxy in front of a test's globals, which makes each use of `Object` or `JSON` a slow call. */
  constructor(...options) {
    const { createContext } = vm;
    vm.createContext = () => createContext(vm.constants.DONT_CONTEXTIFY);
    try {
      super(...options);
    } finally {
      vm.createContext = createContext;
    }
  }

  async setup() {
    await super.setup();
    // For shared-modules.ts.
    this.global.importOutsideJest = (specifier) => import(specifier);
  }

  async handleTestEvent(event, state) {
    if (event.name === 'setup') this.#resourcesBefore = await lastingResources();
    if (event.name !== 'run_finish') return;

    const deadline = Date.now() + CLOSE_TIMEOUT_MS;
    while (this.#leaks().length > 0 && Date.now() < deadline) await delay(20);
    const leaks = this.#leaks();
    if (leaks.length === 0) return;
    state.unhandledErrors.push(
      new Error(
        `This file left open: ${leaks.join(', ')}. Run it alone with --detectOpenHandles to see what opened them.`,
      ),
    );
  }

  #leaks() {
    const resources = activeResources();
    for (const kind of this.#resourcesBefore) {
      if (resources.includes(kind)) resources.splice(resources.indexOf(kind), 1);
    }
    return resources;
  }
}

/** Without workers, Jest's reporter runs in this process. Counting one of its 100 ms timers would hide a leaked timer. */
async function lastingResources() {
  let fewest = activeResources();
  for (let sample = 0; sample < 12 && fewest.includes('Timeout'); sample++) {
    await delay(20);
    const resources = activeResources();
    if (countTimers(resources) < countTimers(fewest)) fewest = resources;
  }
  return fewest;
}

function countTimers(resources) {
  return resources.filter((kind) => kind === 'Timeout').length;
}

function activeResources() {
  // Node opens these on first use, which must not count against the file that happens to be first.
  void [process.stdin, process.stdout, process.stderr];
  return process.getActiveResourcesInfo();
}
