// This component rates an answer.
import type { ReactNode } from 'react';

const THUMB = 'M2 10h4v11H2zM6 11l5-9c2 0 3 1.5 2.5 3.5L13 9h7c1.5 0 2.3 1.2 2 2.5l-2 7.5c-.3 1.2-1 2-2.5 2H6';

export function Thumbs({ score, onRate }: { score?: number; onRate: (score: number) => unknown }): ReactNode {
  const thumb = (value: number, label: string): ReactNode => (
    <button aria-label={label} aria-pressed={score === value} onClick={() => onRate(value)}>
      <svg viewBox="0 0 24 24" style={{ rotate: value ? undefined : '180deg' }} aria-hidden>
        <path d={THUMB} />
      </svg>
    </button>
  );
  return (
    <div className="thumbs">
      {thumb(1, 'Good answer')}
      {thumb(0, 'Bad answer')}
    </div>
  );
}
