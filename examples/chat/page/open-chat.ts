// This module connects the AI SDK's chat to Runfeed.
import { Chat } from '@ai-sdk/react';
import { lastAssistantMessageIsCompleteWithApprovalResponses, type UIMessage } from 'ai';
import { createClient, RunfeedChatTransport, type Client } from 'runfeed/client';

/** The bundler fills this in. */
declare const RUNFEED_URL: string;

export type ChatMessage = UIMessage<{ runId: string }>;

export const isAnswer = ({ role }: ChatMessage): boolean => role === 'assistant';

export interface OpenChat {
  client: Client;
  chat: Chat<ChatMessage>;
  /** Loads the stored messages, and shows the runs that other tabs begin until the signal aborts. */
  follow: (signal: AbortSignal) => Promise<void>;
  /** Hands a message to the agent that is answering. */
  steer: (text: string) => Promise<void>;
}

export function openChat(id: string): OpenChat {
  const routes = `/api/chats/${encodeURIComponent(id)}`;
  const token = async (): Promise<string> => {
    const response = await fetch(`${routes}/token`, { method: 'POST' });
    if (!response.ok) throw new Error(await response.text());
    return ((await response.json()) as { token: string }).token;
  };
  const client = createClient({ url: RUNFEED_URL, token });
  const transport = new RunfeedChatTransport<ChatMessage>({ api: `${routes}/runs`, url: RUNFEED_URL, token });
  const chat = new Chat<ChatMessage>({
    id,
    transport,
    sendAutomaticallyWhen: ({ messages }) =>
      lastAssistantMessageIsCompleteWithApprovalResponses({ messages: messages.filter(isAnswer) }),
  });

  return {
    client,
    chat,
    follow: (signal) => transport.follow(chat, signal),
    steer: async (text) => {
      const runId = chat.messages.findLast(isAnswer)?.metadata?.runId;
      if (!runId) throw new Error('No agent is running.');
      await client.send(runId, text);
    },
  };
}
