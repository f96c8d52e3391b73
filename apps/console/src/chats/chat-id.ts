// This module says which chat a run belongs to.

export interface ChatMember {
  run_id: string;
  labels: Record<string, string>;
  session: boolean;
}

export function chatIdOf({ run_id, labels, session }: ChatMember): string | undefined {
  return labels.chat ?? labels.chat_id ?? (session ? run_id : undefined);
}
