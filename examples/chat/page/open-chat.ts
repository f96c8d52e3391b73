// This module connects the AI SDK's chat to Runfeed.
import { Chat } from '@ai-sdk/react';
import { lastAssistantMessageIsCompleteWithApprovalResponses, type UIMessage } from 'ai';
import { createClient, RunfeedChatTransport, type Client } from 'runfeed/client';

/** The bundler fills this in. */
declare const RUNFEED_URL: string;

export const isAnswer = ({ role }: UIMessage): boolean => role === 'assistant';

export interface OpenChat {
  client: Client;
  transport: RunfeedChatTransport;
  chat: Chat<UIMessage>;
}

export function openChat(id: string): OpenChat {
  const token = async (): Promise<string> => {
    const response = await fetch('/api/token', { method: 'POST' });
    if (!response.ok) throw new Error(await response.text());
    return ((await response.json()) as { token: string }).token;
  };
  const transport = new RunfeedChatTransport({
    api: `/api/chats/${encodeURIComponent(id)}/runs`,
    url: RUNFEED_URL,
    token,
  });
  const chat = new Chat({
    id,
    transport,
    // A message that the agent did not read may follow the answer that asks for approval.
    sendAutomaticallyWhen: ({ messages }) =>
      lastAssistantMessageIsCompleteWithApprovalResponses({ messages: messages.filter(isAnswer) }),
  });
  return { client: createClient({ url: RUNFEED_URL, token }), transport, chat };
}
