/** The one fold from a run's events to its view. The server, the client, the console and the CLI all use it. */
import { endingOf, type RunStatus } from '../event/envelope.js';
import { ATTEMPT_EVENT, endPause, followAttempt, waitingOf } from './attempts.js';
import { Messages } from './messages.js';
import { Questions } from './questions.js';
import { firstAfter, withdrawnBy, withdrawnByTakeover, type Retraction, type Withdrawal } from './retraction.js';
import { emptyRun, type FoldedEvent, type Origin, type RunView, type SpanView } from './run-view.js';
import { SpanTree } from './span-tree.js';
import { SPAN_EVENT, Spans, type ParseJson } from './spans.js';
import { addUsage } from './usage.js';
import { errorOf, fieldsOf, type Data } from './values.js';

const MESSAGE = /^(text\.delta|reasoning\.(delta|completed)|message\.(started|completed|received))$/;
const TURN_ENDING = /^turn\.(completed|failed|cancelled|sealed)$/;
const QUESTION = /^input\.(requested|provided|expired)$/;

/**
 * Continues from a view, which it never changes: a view is plain data, and all the state there is.
 * It runs in browsers too, so this folder imports nothing else but `envelope.ts`.
 */
export class RunFold {
  readonly #view: RunView;
  readonly #messages: Messages;
  readonly #tools: Spans;
  readonly #steps: Spans;
  /** Most runs retract nothing, so it is kept only from the first retraction on. */
  #tree?: SpanTree;
  /** Whether the view's files are this fold's own copy. */
  #ownsFiles = false;
  /** Made at the first change, so that until then the view keeps its lists of them. */
  #questions?: Questions;

  constructor(parse: ParseJson, from: RunView = emptyRun) {
    // A view that an app saved may lack fields.
    const view = (this.#view = { ...emptyRun, ...from });
    this.#messages = new Messages(view);
    this.#tools = new Spans(view.tools, parse);
    this.#steps = new Spans(view.steps, parse);
  }

  /** Takes in the run's next event, and tells whether it added text or reasoning. An unknown type does nothing. */
  add(event: FoldedEvent): boolean {
    const view = this.#view;
    const { type } = event;
    const data = fieldsOf(event.data);
    const [, kind, phase] = SPAN_EVENT.exec(type) ?? [];
    const ending = endingOf(type);
    this.#followCheckpoints(event);
    view.sequence = event.sequence;
    view.started_at ??= event.timestamp;
    if (view.status === 'waiting') view.status = 'running';

    if (MESSAGE.test(type)) return this.#messages.add(event, data);
    const withdrawal = this.withdrawalOf(event);
    if (withdrawal) this.#withdraw(withdrawal);
    else if (kind) this.#followSpan(kind as SpanView['kind'], phase!, event, data);
    else if (type === 'llm.generation') addUsage(view, 'llm', data);
    else if (type === 'progress') view.progress = data;
    else if (type === 'file.created') this.#addFile(event, data);
    else if (QUESTION.test(type) && data.request_id) (this.#questions ??= new Questions(view)).add(event, data);
    else if (ending) this.#end(ending, event.timestamp, data);

    if (ATTEMPT_EVENT.test(type)) followAttempt(view, event, data);
    if (type === 'inbox.read' || type === 'run.resumed') this.#messages.followReads(event);
    if (type === 'run.resumed') {
      this.#tools.interrupt(event.timestamp, withdrawal!.after);
      this.#steps.interrupt(event.timestamp);
    }
    if (TURN_ENDING.test(type)) {
      this.#messages.close({ turn_id: event.context?.turn_id });
      addUsage(view, 'turn', data);
    }
    return false;
  }

  /** What the run's next event takes back, if anything. */
  withdrawalOf(event: Retraction & Pick<FoldedEvent, 'type'>): Withdrawal | undefined {
    if (event.type === 'run.resumed') return withdrawnByTakeover(event);
    if (event.type !== 'step.retracted') return undefined;
    return withdrawnBy(event, (this.#tree ??= new SpanTree([...this.#steps.list.items, ...this.#tools.list.items])));
  }

  /** Gives the test of whether a tool call with some id stays after the withdrawal. */
  callsKeptBy(withdrawal: Withdrawal): (id: unknown) => boolean {
    return this.#tools.keptBy(withdrawal);
  }

  /** How many messages, parts and spans it holds. */
  get size(): number {
    return this.#messages.size + this.#tools.list.items.length + this.#steps.list.items.length;
  }

  /** The view so far. A later `add` may change its lists, so begin a new fold from a view that must stay as it is. */
  view(): RunView {
    const view = this.#view;
    this.#messages.writeTo(view);
    this.#questions?.writeTo(view);
    return { ...view, waiting: waitingOf(view), tools: this.#tools.list.items, steps: this.#steps.list.items };
  }

  /** A reader's filter may hide a checkpoint, so any gap in the sequence counts as one. */
  #followCheckpoints({ type, sequence, first_sequence = sequence }: FoldedEvent): void {
    if (type !== 'checkpoint' && first_sequence <= this.#view.sequence + 1) return;
    const checkpoint = type === 'checkpoint' ? sequence : first_sequence - 1;
    this.#messages.boundary = this.#view.possible_checkpoint = checkpoint;
  }

  #followSpan(kind: SpanView['kind'], phase: string, event: FoldedEvent, data: Data): void {
    const span = (kind === 'tool' ? this.#tools : this.#steps).add(kind, phase, event, data);
    if (span?.sequence === event.sequence) {
      this.#tree?.add(span);
      if (kind === 'tool') this.#messages.breakAt(event.sequence, event.context?.agent);
    }
    this.#messages.boundary = Math.max(this.#messages.boundary, this.#steps.list.items.at(-1)?.sequence ?? 0);
  }

  /** The steps, the usage and the user's messages stay. */
  #withdraw(withdrawal: Withdrawal): void {
    this.#messages.withdraw(withdrawal);
    this.#withdrawFiles(withdrawal);
    // Last, because the withdrawal's test reads the tree.
    for (const call of this.#tools.withdraw(withdrawal)) this.#tree?.delete(call);
  }

  #addFile({ sequence, context }: FoldedEvent, file: Data): void {
    const { files, origins } = this.#ownFiles();
    origins[files.push(file) - 1] = { sequence, span_id: context?.span_id };
  }

  #withdrawFiles({ after, test }: Withdrawal): void {
    const { files, origins } = this.#ownFiles();
    const first = firstAfter(origins, after);
    const later = files.splice(first);
    const laterOrigins = origins.splice(first);
    later.forEach((file, at) => {
      const origin = laterOrigins[at];
      if (!origin) files.push(file);
      else if (!test(origin)) origins[files.push(file) - 1] = origin;
    });
  }

  #ownFiles(): { files: RunView['files']; origins: Origin[] } {
    const view = this.#view;
    if (!this.#ownsFiles) {
      view.files = [...view.files];
      view.file_origins = [...(view.file_origins ?? [])];
      this.#ownsFiles = true;
    }
    return { files: view.files, origins: view.file_origins! };
  }

  #end(status: RunStatus, ended_at: string, data: Data): void {
    const { output, reason } = data;
    const unanswered = (this.#questions ??= new Questions(this.#view)).abandon(ended_at);
    const unapproved = new Set(unanswered.map(({ tool_call_id }) => tool_call_id));
    Object.assign(this.#view, { status, ended_at, output, reason, error: errorOf(data) });
    endPause(this.#view, ended_at);
    addUsage(this.#view, 'run', data);
    this.#messages.close({});
    this.#tools.close(status, ended_at, unapproved);
    this.#steps.close(status, ended_at);
  }
}
