// This module shows one message, with its tools and what became of it.
import { getToolName, isToolUIPart, type DynamicToolUIPart, type ToolUIPart, type UIMessage } from 'ai';
import type { ReactNode } from 'react';
import type { MessageMark } from 'runfeed/client';

type ToolCall = ToolUIPart | DynamicToolUIPart;

interface Shared {
  mark?: MessageMark;
  disabled: boolean;
  onApproval?: (response: { id: string; approved: boolean }) => unknown;
}

const MARKS: Record<MessageMark, string> = {
  failed: 'The answer failed',
  cancelled: 'Stopped',
  read: 'Read',
  unread: 'Not read yet',
  missed: 'Not read',
  sent: 'Sent',
};

const STATES: Record<ToolCall['state'], string> = {
  'input-streaming': 'Called',
  'input-available': 'Called',
  'approval-requested': 'Not approved',
  'approval-responded': 'Waiting',
  'output-available': 'Done',
  'output-denied': 'Denied',
  'output-error': 'Failed',
};

export function Message({
  message,
  children,
  ...shared
}: Shared & { message: UIMessage; children?: ReactNode }): ReactNode {
  return (
    <article className={message.role}>
      {message.parts.map((part, index) => {
        if (part.type === 'text') return <p key={index}>{part.text}</p>;
        return isToolUIPart(part) && <Tool key={index} call={part} {...shared} />;
      })}
      {shared.mark && <small>{MARKS[shared.mark]}</small>}
      {children}
    </article>
  );
}

function Tool({ call, mark, disabled, onApproval }: Shared & { call: ToolCall }): ReactNode {
  const isCutOff = mark && !call.state.startsWith('output-');
  return (
    <div className="tool">
      <strong>{getToolName(call)}</strong>
      <code>{JSON.stringify(call.input)}</code>
      {call.state === 'approval-requested' && onApproval && !isCutOff ? (
        <>
          <button disabled={disabled} onClick={() => onApproval({ id: call.approval.id, approved: false })}>
            Deny
          </button>
          <button
            disabled={disabled}
            className="primary"
            onClick={() => onApproval({ id: call.approval.id, approved: true })}
          >
            Approve
          </button>
        </>
      ) : (
        <span className="state">{isCutOff ? 'Not finished' : STATES[call.state]}</span>
      )}
    </div>
  );
}
