/** Divides a session into exchanges, each of which has at most one answer. Any other run is one exchange. */

const TURN_ENDING = /^turn\.(completed|failed|cancelled|sealed)$/;
const OUTPUT = /^(text|reasoning|tool|step)\.|^message\.completed$/;

/** It may start at the first event of any exchange. */
export class ExchangeBounds {
  private inTurn = false;
  private answered = false;

  /** Takes each event's type. An exchange begins with a turn or a message between turns, once the one before is over. */
  beginsAnother(type: string): boolean {
    const begins = this.answered && (type === 'turn.started' || (type === 'message.received' && !this.inTurn));
    const endsTurn = TURN_ENDING.test(type);
    this.inTurn = type === 'turn.started' || (this.inTurn && !endsTurn);
    this.answered = (this.answered && !begins) || endsTurn || OUTPUT.test(type);
    return begins;
  }
}
