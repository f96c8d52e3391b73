// This module compares a server's clock with this host's.

/**
 * The milliseconds by which a server's clock is ahead of this host's, from one question and its answer. The server
 * read its clock at some moment between the two, so this is the least that explains the answer: a slow one adds nothing.
 */
export function clockOffset(askedAt: number, serverTime: number, answeredAt: number): number {
  return serverTime - Math.min(Math.max(serverTime, askedAt), answeredAt);
}
