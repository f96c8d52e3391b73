// This module shows one message. Nothing in it is particular to Runfeed.
import { getToolName, isToolUIPart, type DynamicToolUIPart, type ToolUIPart, type UIMessage } from 'ai';
import type { ReactNode } from 'react';

type ToolCall = ToolUIPart | DynamicToolUIPart;
type OnApproval = (response: { id: string; approved: boolean }) => unknown;

const STATES: Record<ToolCall['state'], string> = {
  'input-streaming': 'Called',
  'input-available': 'Called',
  'approval-requested': 'Not approved',
  'approval-responded': 'Answered',
  'output-available': 'Done',
  'output-denied': 'Denied',
  'output-error': 'Failed',
};

export function Message({ message, onApproval }: { message: UIMessage; onApproval?: OnApproval }): ReactNode {
  return (
    <article className={message.role}>
      {message.parts.map((part, index) => {
        if (part.type === 'text') return <p key={index}>{part.text}</p>;
        return isToolUIPart(part) && <Tool key={index} call={part} onApproval={onApproval} />;
      })}
    </article>
  );
}

function Tool({ call, onApproval }: { call: ToolCall; onApproval?: OnApproval }): ReactNode {
  return (
    <div className="tool">
      <strong>{getToolName(call)}</strong>
      <code>{JSON.stringify(call.input)}</code>
      {call.state === 'approval-requested' && onApproval ? (
        <>
          <button onClick={() => onApproval({ id: call.approval.id, approved: false })}>Deny</button>
          <button className="primary" onClick={() => onApproval({ id: call.approval.id, approved: true })}>
            Approve
          </button>
        </>
      ) : (
        <span className="state">{STATES[call.state]}</span>
      )}
    </div>
  );
}
