// This module finds the endpoints that want a run, without comparing the run with each of them.
import { keyText, tenantOf, type RunKey, type RunState, type StoredEvent } from '#libs/events';
import { ALL_TENANTS, selectEndpointsForAnyRun, selectRouting, type RoutedEndpoint, type Store } from '#libs/store';
import { mayWantDeltas, runMatches, typeFilter } from '#libs/webhooks';

/** Endpoints with the same filters, which are therefore applied once. */
export interface EndpointGroup {
  endpoints: [RoutedEndpoint, ...RoutedEndpoint[]];
  wants: (event: StoredEvent) => boolean;
}

/** Files each group under its run, its rarest label or else its tenant, so that no list is long. */
export class EndpointIndex {
  private readonly byKey: Map<string, EndpointGroup[]>;
  /** One endpoint for each choice of types. */
  private readonly typeChoices: RoutedEndpoint[];

  constructor(endpoints: RoutedEndpoint[]) {
    const typesOf = ({ types, preset, format }: RoutedEndpoint): string => JSON.stringify([types, preset, format]);
    this.typeChoices = [...groupBy(endpoints, typesOf).values()].map(([first]) => first);
    const alike = groupBy(endpoints, (each) => JSON.stringify([each.tenant, each.run_id, each.labels]) + typesOf(each));
    const groups = [...alike.values()].map((same) => ({ endpoints: same, wants: typeFilter(same[0]) }));
    const keysOfGroup = ({ endpoints: [{ tenant, run_id, labels }] }: EndpointGroup): string[] =>
      keysOf(tenant, run_id, labels);
    const uses = groupBy(groups.flatMap(keysOfGroup), (term) => term);
    const rarestKey = (group: EndpointGroup): string =>
      keysOfGroup(group).sort((a, b) => uses.get(a)!.length - uses.get(b)!.length)[0] ??
      everyRunOf(group.endpoints[0].tenant);
    this.byKey = groupBy(groups, rarestKey);
  }

  mayWantDeltas(type: string): boolean {
    return this.typeChoices.some((choice) => mayWantDeltas(choice, type));
  }

  groupsFor(key: RunKey, state: RunState): EndpointGroup[] {
    return [tenantOf(key), ALL_TENANTS]
      .flatMap((tenant) => [
        everyRunOf(tenant),
        ...keysOf(tenant, tenant === ALL_TENANTS ? null : key, state.options?.labels),
      ])
      .flatMap((term) => this.byKey.get(term) ?? [])
      .filter(({ endpoints }) => runMatches(endpoints[0], key, state));
  }
}

/** Keeps the endpoints that name no run until one of them changes. Those of single runs are many, and are not kept. */
export class EndpointCache {
  private kept: { version: string; index: EndpointIndex } | undefined;

  constructor(private readonly store: Store) {}

  /** Between them, they hold every endpoint that can be owed a record of these runs which the caller already has. */
  async indexesFor(keys: RunKey[]): Promise<EndpointIndex[]> {
    const { version, ofRuns } = await selectRouting(this.store, keys);
    if (this.kept?.version !== version)
      this.kept = { version, index: new EndpointIndex(await selectEndpointsForAnyRun(this.store)) };
    return [this.kept.index, new EndpointIndex(ofRuns)];
  }
}

function everyRunOf(tenant: string): string {
  return `tenant ${tenant}`;
}

function keysOf(tenant: string, key: RunKey | null, labels: Record<string, string> = {}): string[] {
  const terms = Object.entries(labels).map(([name, value]) => `label ${tenant}\n${name}\n${value}`);
  return key === null ? terms : [`run ${keyText(key)}`, ...terms];
}

function groupBy<Item>(items: Item[], keyOf: (item: Item) => string): Map<string, [Item, ...Item[]]> {
  const groups = new Map<string, [Item, ...Item[]]>();
  for (const item of items) {
    const term = keyOf(item);
    const group = groups.get(term);
    if (group) group.push(item);
    else groups.set(term, [item]);
  }
  return groups;
}
