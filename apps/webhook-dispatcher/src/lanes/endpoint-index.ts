// This module finds the endpoints that want a run, without comparing the run with each of them.
import type { RunState, StoredEvent } from '#libs/events';
import { selectEndpointsForAnyRun, selectRouting, type RoutedEndpoint, type Store } from '#libs/store';
import { mayWantDeltas, runMatches, typeFilter } from '#libs/webhooks';

const EVERY_RUN = '';

/** Endpoints with the same filters, which are therefore applied once. */
export interface EndpointGroup {
  endpoints: [RoutedEndpoint, ...RoutedEndpoint[]];
  wants: (event: StoredEvent) => boolean;
}

/** Files each group under its run or its rarest label, so that a label which many share makes no long list. */
export class EndpointIndex {
  private readonly byKey: Map<string, EndpointGroup[]>;
  /** One endpoint for each choice of types. */
  private readonly typeChoices: RoutedEndpoint[];

  constructor(endpoints: RoutedEndpoint[]) {
    const typesOf = ({ types, preset, format }: RoutedEndpoint): string => JSON.stringify([types, preset, format]);
    this.typeChoices = [...groupBy(endpoints, typesOf).values()].map(([first]) => first);
    const alike = groupBy(endpoints, (each) => JSON.stringify([each.run_id, each.labels]) + typesOf(each));
    const groups = [...alike.values()].map((same) => ({ endpoints: same, wants: typeFilter(same[0]) }));
    const keysOfGroup = ({ endpoints: [{ run_id, labels }] }: EndpointGroup): string[] => keysOf(run_id, labels);
    const uses = groupBy(groups.flatMap(keysOfGroup), (key) => key);
    const rarestKey = (group: EndpointGroup): string =>
      keysOfGroup(group).sort((a, b) => uses.get(a)!.length - uses.get(b)!.length)[0] ?? EVERY_RUN;
    this.byKey = groupBy(groups, rarestKey);
  }

  mayWantDeltas(type: string): boolean {
    return this.typeChoices.some((choice) => mayWantDeltas(choice, type));
  }

  groupsFor(runId: string, state: RunState): EndpointGroup[] {
    return [EVERY_RUN, ...keysOf(runId, state.options?.labels)]
      .flatMap((key) => this.byKey.get(key) ?? [])
      .filter(({ endpoints }) => runMatches(endpoints[0], runId, state));
  }
}

/** Keeps the endpoints that name no run until one of them changes. Those of single runs are many, and are not kept. */
export class EndpointCache {
  private kept: { version: string; index: EndpointIndex } | undefined;

  constructor(private readonly store: Store) {}

  /** Between them, they hold every endpoint that can be owed a record of these runs which the caller already has. */
  async indexesFor(runIds: string[]): Promise<EndpointIndex[]> {
    const { version, ofRuns } = await selectRouting(this.store, runIds);
    if (this.kept?.version !== version)
      this.kept = { version, index: new EndpointIndex(await selectEndpointsForAnyRun(this.store)) };
    return [this.kept.index, new EndpointIndex(ofRuns)];
  }
}

function keysOf(runId: string | null, labels: Record<string, string> = {}): string[] {
  const keys = Object.entries(labels).map(([name, value]) => `label ${name} ${value}`);
  return runId === null ? keys : [`run ${runId}`, ...keys];
}

function groupBy<Item>(items: Item[], keyOf: (item: Item) => string): Map<string, [Item, ...Item[]]> {
  const groups = new Map<string, [Item, ...Item[]]>();
  for (const item of items) {
    const key = keyOf(item);
    const group = groups.get(key);
    if (group) group.push(item);
    else groups.set(key, [item]);
  }
  return groups;
}
