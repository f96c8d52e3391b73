/** The one fold from a run's events to its view. The server, the client, the console and the CLI all use it. */
import type { EventCatalogue } from '../event/catalogue.js';
import { endingOf, type RunStatus } from '../event/envelope.js';
import { Messages } from './messages.js';
import { emptyRun, type FoldedEvent, type RunView, type SpanView } from './run-view.js';
import { Spans, type ParseJson } from './spans.js';
import { addUsage } from './usage.js';
import { errorOf, fieldsOf, type Data } from './values.js';

const MESSAGE = /^(text\.delta|reasoning\.(delta|completed)|message\.(started|completed|received))$/;
const SPAN =
  /^(tool|step|turn|delegation)\.(started|completed|failed|cancelled|sealed|output|output\.delta|input\.(started|delta|completed))$/;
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
  /** This fold's own copy, once it has added one. */
  #files: Data[] | undefined;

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
    const [, kind, phase] = SPAN.exec(type) ?? [];
    const ending = endingOf(type);
    view.sequence = event.sequence;
    view.started_at ??= event.timestamp;
    if (view.status === 'waiting') view.status = 'running';

    if (MESSAGE.test(type)) return this.#messages.add(event, data);
    if (kind) (kind === 'tool' ? this.#tools : this.#steps).add(kind as SpanView['kind'], phase!, event, data);
    else if (type === 'llm.generation') addUsage(view, 'llm', data);
    else if (type === 'progress') view.progress = data;
    else if (type === 'file.created') this.#addFile(data);
    else if (QUESTION.test(type) && data.request_id) {
      view.questions = view.questions.filter(({ request_id }) => request_id !== data.request_id);
      if (type === 'input.requested') view.questions.push(data as EventCatalogue['input.requested']);
    } else if (ending) this.#end(ending, event.timestamp, data);

    if (TURN_ENDING.test(type)) {
      this.#messages.close({ turn_id: event.context?.turn_id });
      addUsage(view, 'turn', data);
    }
    return false;
  }

  /** The view so far. A later `add` may change its lists, so begin a new fold from a view that must stay as it is. */
  view(): RunView {
    const view = this.#view;
    this.#messages.writeTo(view);
    return { ...view, tools: this.#tools.list.items, steps: this.#steps.list.items };
  }

  #addFile(file: Data): void {
    this.#files ??= [...this.#view.files];
    this.#files.push(file);
    this.#view.files = this.#files;
  }

  #end(status: RunStatus, ended_at: string, data: Data): void {
    const { output, reason } = data;
    Object.assign(this.#view, { status, ended_at, output, reason, error: errorOf(data), questions: [] });
    addUsage(this.#view, 'run', data);
    this.#messages.close({});
    this.#tools.close(status, ended_at);
    this.#steps.close(status, ended_at);
  }
}
