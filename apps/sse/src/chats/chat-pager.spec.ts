import { runKey } from '#libs/events';
import { ChatPager } from './chat-pager.js';

/** A chat with a run for each question, whose pages count the runs that they read. */
function chatOf(questions: string[]) {
  const runs = questions.map((_, at) => ({
    run_id: runKey('default', `r${at}`),
    created_at: new Date(at),
    last_sequence: 2,
  }));
  const reads = { count: 0 };
  const find = async ({ direction, from, inclusive, messageIds, limit }) => {
    const sign = direction === 'newer' ? 1 : -1;
    const isBeyond = (at) => !from || sign * (at - from.created_at.getTime()) >= (inclusive ? 0 : 1);
    const found = runs.filter((_, at) => isBeyond(at) && (!messageIds || messageIds.includes(questions[at])));
    return (sign > 0 ? found : found.reverse()).slice(0, limit);
  };
  const outlines = async ({ created_at }) => {
    reads.count++;
    return [
      { id: questions[+created_at], role: 'user', sequence: 1, bytes: 1 },
      { id: `a${+created_at}`, role: 'assistant', sequence: 2, bytes: 1 },
    ];
  };
  async function ids(direction, limit) {
    const pages: string[][] = [];
    let cursor;
    do {
      const page = await new ChatPager(find as never, { outlines } as never, { direction, cursor, limit }).read();
      pages.push(page.messages.map(({ id }) => id));
      cursor = page.next;
    } while (cursor);
    return (direction === 'newer' ? pages : pages.reverse()).flat();
  }
  return { ids, reads };
}

describe.each(['older', 'newer'])('paging to %s messages', (direction) => {
  test('passes over the runs that an edit dropped, without reading them', async () => {
    const { ids, reads } = chatOf([...Array.from({ length: 5000 }, (_, at) => `q${at}`), 'q1']);
    expect(await ids(direction, 100)).toEqual(['q0', 'a0', 'q1', 'a5000']);
    expect(reads.count).toBeLessThan(50);
  });

  test('gives what a page that made the same edits shows', async () => {
    let seed = 1;
    const random = (below) => (seed = (seed * 48271) % 2147483647) % below;
    for (let round = 0; round < 30; round++) {
      const [questions, shown]: string[][] = [[], []];
      for (let at = 0; at < 150; at++) {
        const [edited] = at > 0 && random(15) === 0 ? shown.splice(2 * random(shown.length / 2)) : [];
        questions.push(edited ?? `q${at}`);
        shown.push(questions[at], `a${at}`);
      }
      expect(await chatOf(questions).ids(direction, 1 + random(12))).toEqual(shown);
    }
  });
});
