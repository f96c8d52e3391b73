/** Charges reads to the memory that bodies share, from their first page until their answer has drained. */
import type { ServerResponse } from 'node:http';
import { LIMITS, type StoredEvent } from '#libs/events';
import { tenantActing } from '../credentials/credential.js';
import { bodyMemory, Claim, type BodyMemory, type Purpose } from './body-memory.js';

/** Reads never fill the memory, so that they cannot stop publishing. */
const READ: Purpose = {
  small: 4 * 1024 * 1024,
  shares: { small: 0.85, large: 0.7 },
  neverFits: (mebibytes) =>
    `This answer would take over ${mebibytes} MiB, all the memory this server has for one. Ask for less, or read the run in pages from /v1/runs/{id}/events.`,
  busy: 'The memory for reads is taken by other requests. Try again.',
};

/** Text that is passed on is held as it was read and as it is written, and may take two bytes a character. */
export const COPY_COST = 4;

/** A claim for a read. Its `add` throws a 413 or a 503 that says what to do. It must be closed. */
export function readClaim(tenant: string, memory: BodyMemory = bodyMemory): Claim {
  return new Claim(tenant, memory, READ);
}

/** A claim that closes when the answer has been sent, or its reader has gone. */
export function claimUntilSent(response: ServerResponse): Claim {
  const claim = readClaim(tenantActing(response.req));
  whenSent(response, () => claim.close());
  return claim;
}

export function lengthOf(events: readonly StoredEvent[]): number {
  return events.reduce((sum, { text }) => sum + text.length, 0);
}

/** What a page takes while it is passed on. A reader cannot ask for a smaller one, so none costs more than an event may. */
export function costOfPage(events: readonly StoredEvent[]): number {
  return COPY_COST * Math.min(lengthOf(events), LIMITS.eventBytes);
}

interface Answer {
  body: Promise<Buffer>;
  claim: Claim;
  readers: number;
}

/** Answers that are being made or sent. Readers who ask for the same share the work, the bytes and the claim. */
export class SharedAnswers {
  private readonly answers = new Map<string, Answer>();

  constructor(private readonly memory: BodyMemory = bodyMemory) {}

  /** `key` must name all that the answer depends on. `make` adds to the claim whatever it keeps. */
  get(key: string, response: ServerResponse, make: (claim: Claim) => Promise<Buffer>): Promise<Buffer> {
    const answer = this.answers.get(key) ?? this.begin(key, tenantActing(response.req), make);
    answer.readers++;
    whenSent(response, () => {
      if (--answer.readers > 0) return;
      answer.claim.close();
      if (this.answers.get(key) === answer) this.answers.delete(key);
    });
    return answer.body;
  }

  private begin(key: string, tenant: string, make: (claim: Claim) => Promise<Buffer>): Answer {
    const claim = readClaim(tenant, this.memory);
    const answer = { body: make(claim), claim, readers: 0 };
    this.answers.set(key, answer);
    answer.body.then(
      (body) => claim.release(body.length),
      () => {
        claim.close();
        if (this.answers.get(key) === answer) this.answers.delete(key);
      },
    );
    return answer;
  }
}

/** A reader that stops taking data is cut off, so that it cannot keep its room. */
function whenSent(response: ServerResponse, done: () => void): void {
  if (response.destroyed) return done();
  response.once('close', done);
  response.setTimeout(bodyMemory.stallTimeout * 1000, () => {
    if (response.writableLength > 0) response.destroy();
  });
}
