/** Applies a reader's `types` and `exclude`, in which a name may be native, original, or of the format being written. */
import { isDelta, isLifecycle, isWithdrawal, typeMatcher, type FilterSpec, type StoredEvent } from '#libs/events';
import type { Outgoing, Stage } from './format.js';

export type TypeChoice = Pick<FilterSpec, 'types' | 'exclude'>;
type Staged = ReturnType<Stage>[number];
type Names = readonly (string | undefined)[];

const TEXT_ENDS = new Set(['message.completed', 'reasoning.completed']);

export class OutputFilter {
  private readonly included: (names: Names) => boolean;
  private readonly excluded: (names: Names) => boolean;

  /** `unfiltered` is a framing of the filter's own. It sees every event, and so tells what each would be written as. */
  constructor(
    { types, exclude = [] }: TypeChoice,
    private readonly writtenNames: (event: Outgoing) => string[],
    private readonly unfiltered: Stage | undefined,
  ) {
    const [included, excluded] = [typeMatcher(types ?? ['*']), typeMatcher(exclude)];
    this.included = (names): boolean => names.some(included);
    this.excluded = (names): boolean => names.some(excluded);
  }

  /** What is written for one staged event of `stored`. A `framing` adds the starts and ends that its client needs. */
  apply(event: Staged, stored: StoredEvent, framing: Stage | undefined): Outgoing[] {
    const ownNames = [event.type, event.type === stored.type ? stored.sourceType : event.standsFor];
    const written = this.partsOf(event).flatMap(this.writtenNames);
    const always = isLifecycle(event.type) || isLifecycle(event.standsFor ?? '');
    const chosen = always || this.included(ownNames);
    const unwanted = written.length > 0 && written.every((name) => this.excluded([name]));
    const hidden = !always && (this.excluded(ownNames) || unwanted || !(chosen || this.included(written)));
    if (!framing) return hidden ? [] : [event];
    if (hidden && !affectsLaterEvents(event)) return [];
    return framing(hidden ? { ...event, hidden } : event).filter((part) => {
      if (isLifecycle(part.type)) return true;
      if (hidden && !TEXT_ENDS.has(part.type)) return false;
      const names = this.writtenNames(part);
      return !this.excluded(names) && (chosen || !isDelta(part.type) || this.included(names));
    });
  }

  /** Without what a framing merely puts before the event: the run's start, and the ends of earlier texts. */
  private partsOf(event: Outgoing): Outgoing[] {
    const parts = this.unfiltered?.(event) ?? [event];
    return parts.filter(({ type }) => type === event.type || !(type === 'run.started' || TEXT_ENDS.has(type)));
  }
}

/** A withdrawal ends texts and takes back an error, as far as a checkpoint. A published error words the run's failure. */
function affectsLaterEvents({ type, source }: Outgoing): boolean {
  return isWithdrawal(type) || type === 'checkpoint' || source?.type === 'error';
}
