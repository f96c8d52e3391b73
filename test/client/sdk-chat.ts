/* eslint-disable @typescript-eslint/no-explicit-any -- the chat state is a loose stand-in for React */
/** The AI SDK's real chat client, without React. */
export function openChat(AbstractChat: any, options: object, messages: unknown[] = []) {
  const state: any = {
    status: 'ready',
    messages,
    pushMessage: (message) => (state.messages = [...state.messages, message]),
    replaceMessage: (at, message) => (state.messages = state.messages.with(at, message)),
    snapshot: (value) => structuredClone(value),
  };
  return new AbstractChat({ ...options, state });
}

/** The text parts of each message. */
export const textsOf = (chat: any): string[][] =>
  chat.messages.map(({ parts }) => parts.flatMap((part) => (part.type === 'text' ? [part.text] : [])));
