/** Follows a run's questions from their asking to their answer. */
import { IndexedList } from './indexed-list.js';
import type { AskedQuestion, FoldedEvent, RunView } from './run-view.js';
import { stringOf, type Data } from './values.js';

const OPEN = 'open';

export class Questions {
  readonly #asked: IndexedList<AskedQuestion>;

  constructor({ asked, questions, sequence }: RunView) {
    // A view that an app saved may have only the open ones.
    const known =
      asked.length > 0 ? asked : questions.map((question) => ({ sequence, question, status: OPEN }) as const);
    this.#asked = new IndexedList<AskedQuestion>(
      known,
      ({ status }) => status === OPEN,
      ({ question }) => [OPEN, keyOf(question)],
    );
  }

  /** Asking again while a question is open joins it. Only its first answer or expiry counts. */
  add({ type, sequence, timestamp }: FoldedEvent, data: Data): void {
    const asked = this.#asked;
    const at = asked.findLast(keyOf(data));
    if (type === 'input.requested') {
      const question = data as AskedQuestion['question'];
      if (at === undefined) asked.add({ sequence, question, status: OPEN });
      else asked.update(at, { question });
    } else if (at !== undefined) {
      const answer = { status: 'answered', value: data.value, actor: data.actor as string | undefined } as const;
      asked.close(at, { ...(type === 'input.provided' ? answer : { status: 'expired' }), closed_at: timestamp });
    }
  }

  /** Closes those that are open at the run's end, and gives them. */
  abandon(closed_at: string): AskedQuestion['question'][] {
    const open = this.#open;
    for (const at of [...this.#asked.find(OPEN)]) this.#asked.close(at, { status: 'unanswered', closed_at });
    return open;
  }

  writeTo(view: RunView): void {
    view.asked = this.#asked.items;
    view.questions = this.#open;
  }

  get #open(): AskedQuestion['question'][] {
    return this.#asked.find(OPEN).map((at) => this.#asked.items[at]!.question);
  }
}

function keyOf({ request_id }: Data): string {
  return `id ${stringOf(request_id)}`;
}
