/** Divides a run into exchanges, each of which has at most one answer. Only a session has more than one. */
import type { StoredEvent } from '#libs/events';
import type { Page } from '#libs/reader';

const TURN_ENDING = /^turn\.(completed|failed|cancelled|sealed)$/;
const OUTPUT = /^(text|reasoning|tool|step)\.|^message\.completed$/;

/** In a session, an exchange begins with a turn or with a message between turns, once the one before is over. */
export async function* exchangesOf(pages: AsyncIterable<Page>, isSession: boolean): AsyncGenerator<StoredEvent[]> {
  let exchange: StoredEvent[] = [];
  let [inTurn, answered] = [false, false];
  for await (const { events } of pages) {
    for (const event of events) {
      const { type } = event;
      const begins = type === 'turn.started' || (type === 'message.received' && !inTurn);
      if (isSession && begins && answered) {
        yield exchange;
        [exchange, answered] = [[], false];
      }
      exchange.push(event);
      const endsTurn = TURN_ENDING.test(type);
      inTurn = type === 'turn.started' || (inTurn && !endsTurn);
      answered ||= endsTurn || OUTPUT.test(type);
    }
  }
  yield exchange;
}
