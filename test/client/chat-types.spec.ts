import { join } from 'node:path';
import ts from 'typescript';
import { ROOT } from '../support/processes.js';

const use = (sdk: string) => `
import { RunfeedChatTransport } from 'runfeed/client';
import type { AbstractChat, ChatTransport, UIMessage } from '${sdk}';
type Message = UIMessage<{ runId: string }>;
export const plain: ChatTransport<UIMessage> = new RunfeedChatTransport({ api: '/api/chat' });
const made = new RunfeedChatTransport();
export const madeEarlier: ChatTransport<Message> = made;
export const typed: ChatTransport<Message> = new RunfeedChatTransport({
  prepareSendMessagesRequest: ({ messages }) => ({ body: { run: messages[0]?.metadata?.runId } }),
});
declare const chat: AbstractChat<Message>;
void made.follow(chat, AbortSignal.abort());
void made.store(chat);
// @ts-expect-error
new RunfeedChatTransport({ api: 1 });
`;

test('RunfeedChatTransport is a ChatTransport to TypeScript, for ai 6 and 7', () => {
  const sources = new Map(['ai', 'ai7'].map((sdk) => [join(ROOT, `use-${sdk}.ts`), use(sdk)]));
  const options = { strict: true, skipLibCheck: true, module: ts.ModuleKind.NodeNext, target: ts.ScriptTarget.ES2022 };
  const host = ts.createCompilerHost(options);
  host.readFile = (file) => sources.get(file) ?? ts.sys.readFile(file);
  const errors = ts.getPreEmitDiagnostics(ts.createProgram([...sources.keys()], options, host));
  expect(ts.formatDiagnostics(errors, host)).toBe('');
});
