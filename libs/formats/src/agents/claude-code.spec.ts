import fc from 'fast-check';
import { decodedRun } from '../../../../test/support/decoded-run.js';

const session = { session_id: 's', parent_tool_use_id: null };
const usage = { input_tokens: 10, output_tokens: 2 };
const init = { type: 'system', subtype: 'init', ...session };
const assistant = (id: string, block: object, fields = {}) => ({
  type: 'assistant',
  message: { id, role: 'assistant', content: [block], usage },
  ...session,
  ...fields,
});
const says = (id: string, text: string, fields = {}) => assistant(id, { type: 'text', text }, fields);
const piece = (event: object) => ({ type: 'stream_event', event, ...session });
const result = (text: string, fields = {}) => ({
  type: 'result',
  subtype: 'success',
  is_error: false,
  result: text,
  usage,
  ...fields,
});

describe('claude-code', () => {
  it('has a text once, however often it is repeated', () => {
    const start = piece({ type: 'message_start', message: { id: 'm', usage } });
    const delta = piece({ type: 'content_block_delta', index: 0, delta: { type: 'text_delta', text: 'Noon.' } });
    const records = [init, start, delta, says('m', 'Noon.'), piece({ type: 'message_stop' }), result('Noon.')];
    for (const body of [records, records.slice(2), [records[3], records[5]], records.slice(5)])
      expect(decodedRun(body)).toMatchObject({ text: 'Noon.', ending: 'run.completed', usage });
  });

  it("lists a sub-agent's tools and leaves out its words", () => {
    const inside = { parent_tool_use_id: 'task' };
    const use = assistant('a', { type: 'tool_use', id: 't', name: 'Bash', input: { command: 'date' } }, inside);
    const content = [{ type: 'tool_result', tool_use_id: 't', content: 'Denied', is_error: true }];
    const outcome = { type: 'user', message: { role: 'user', content }, ...inside };
    const run = decodedRun([init, use, outcome, says('b', 'Aside.', inside), result('Noon.')]);
    expect(run).toMatchObject({ text: 'Noon.', tools: [{ name: 'Bash', status: 'failed' }] });
    expect(run.dataOf('claude-code.assistant')).toHaveLength(1);
  });

  it('sums turns, and counts one that broke off from its messages', () => {
    const run = decodedRun([init, result('One.'), init, says('m', 'Tw'), says('m', 'o')]);
    expect(run).toMatchObject({ usage: { input_tokens: 20 }, error: { code: 'stream_incomplete' } });
  });

  it('fails on is_error, whatever the subtype', () => {
    expect(decodedRun([init, result('No credit', { is_error: true })])).toMatchObject({
      text: '',
      error: { message: 'No credit' },
    });
  });
});

describe('what Claude Code takes back', () => {
  const user = (content: unknown, fields = {}) => ({
    type: 'user',
    message: { role: 'user', content },
    ...session,
    ...fields,
  });
  const start = (id: string) => piece({ type: 'message_start', message: { id, usage } });
  const stop = piece({ type: 'message_stop' });
  const open = (index: number, block) => [
    piece({ type: 'content_block_start', index, content_block: { ...block, text: '' } }),
    piece({
      type: 'content_block_delta',
      index,
      delta: block.id ? { type: 'input_json_delta', partial_json: '{}' } : { type: 'text_delta', text: block.text },
    }),
  ];

  const attempt = fc.record({
    blocks: fc.array(fc.constantFrom('text', 'tool_use'), { minLength: 1, maxLength: 3 }),
    fate: fc.constantFrom('stands', 'abandoned', 'unmarked', 'superseded', 'fallback'),
    cut: fc.nat(2),
  });

  /** The records of a turn, and the texts and calls that are left when its `result` comes. */
  function turn(attempts, streams: boolean) {
    const records: object[] = [init];
    const [texts, calls, refused]: string[][] = [[], [], []];
    let supersedes: string[] = [];
    [...attempts, { blocks: ['text'], fate: 'stands' }].forEach(({ blocks, fate, cut }, at) => {
      const id = `m${at}`;
      const breaks = fate === 'abandoned' || fate === 'unmarked';
      const from = breaks ? cut % blocks.length : blocks.length;
      const stays = breaks || fate === 'stands';
      const uuids: string[] = [];
      const results: object[] = [];
      if (streams) records.push(start(id));
      blocks.forEach((type: string, index: number) => {
        const uuid = `${id}.${index}`;
        const block = type === 'text' ? { type, text: `<${uuid}>` } : { type, id: uuid, name: 'Read', input: {} };
        if (streams) records.push(...open(index, block));
        if (index < from) {
          records.push(assistant(id, block, { uuid, supersedes }));
          supersedes = [];
          uuids.push(uuid);
          if (stays) (block.id ? calls : texts).push(block.id ?? block.text);
          if (block.id) {
            results.push(user([{ type: 'tool_result', tool_use_id: uuid, content: 'ok' }], { uuid: `r${uuid}` }));
            uuids.push(`r${uuid}`);
          }
        }
        if (streams && (index < blocks.length - 1 || !breaks))
          records.push(piece({ type: 'content_block_stop', index }));
      });
      const abandoned_blocks = fate === 'abandoned' ? { api_message_id: id, from_block_index: from } : undefined;
      if (streams && !breaks) records.push(piece({ type: 'message_delta', delta: { stop_reason: 'end_turn' } }));
      if (streams) records.push({ ...stop, abandoned_blocks });
      records.push(...results);
      if (fate === 'superseded') supersedes = [...supersedes, ...uuids];
      if (fate === 'fallback') refused.push(...uuids);
    });
    records.push({ type: 'system', subtype: 'model_refusal_fallback', retracted_message_uuids: refused, ...session });
    return { records: [...records, result(texts.at(-1)!)], texts, calls };
  }

  it("leaves the result's text once, after the messages that stand", () => {
    const property = fc.property(fc.array(attempt, { maxLength: 7 }), fc.boolean(), (attempts, streams) => {
      const { records, texts, calls } = turn(attempts, streams);
      const run = decodedRun(records);
      expect(run.text.replace(/\s/g, '')).toBe(texts.join(''));
      expect(run.tools.map(({ id, output }) => [id, output])).toEqual(calls.map((id) => [id, 'ok']));
      expect(run).toMatchObject({ ending: 'run.completed', output: texts.at(-1), usage });
    });
    fc.assert(property, { seed: Number(process.env.SEED ?? 1), numRuns: 300 });
  });

  it('takes the result when no message follows an abandoned one', () => {
    const abandoned = { ...stop, abandoned_blocks: { api_message_id: 'm', from_block_index: 0 } };
    const records = [init, start('m'), ...open(0, { type: 'text', text: 'At' }), abandoned, result('At noon.')];
    expect(decodedRun(records).text).toBe('At noon.');
  });

  it.each([{ isSynthetic: true }, { client_composed: true }, { origin: { kind: 'task-notification' } }])(
    "keeps a record with %j out of the user's messages",
    (fields) => {
      const run = decodedRun([init, user('When?', { origin: { kind: 'human' } }), user('A skill.', fields)]);
      expect(run.dataOf('message.received')).toMatchObject([{ text: 'When?' }]);
      expect(run.dataOf('claude-code.user')).toMatchObject([fields]);
    },
  );

  it('counts cache writes, and books the turn to the model that it fell back to', () => {
    const fallback = { type: 'system', subtype: 'model_refusal_fallback', fallback_model: 'second', ...session };
    const run = decodedRun([init, fallback, result('Noon.', { usage: { ...usage, cache_creation_input_tokens: 5 } })]);
    expect(run.dataOf('llm.generation')).toMatchObject([
      { model: 'second', usage: { input_tokens: 15, cache_write_tokens: 5 } },
    ]);
  });
});
