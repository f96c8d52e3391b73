export type Fields = Record<string, unknown>;

export function fieldsOf(value: unknown): Fields {
  return typeof value === 'object' && value !== null ? (value as Fields) : {};
}

export function stringOf(value: unknown): string | undefined {
  return typeof value === 'string' && value !== '' ? value : undefined;
}

/** A list of blocks, from a list, one block, or the string that stands for a text block. */
export function blocksOf(content: unknown): Fields[] {
  return [content ?? []].flat().map((block) => (typeof block === 'string' ? { text: block } : fieldsOf(block)));
}

/** A block's text. An image, a file or the like is only named: `[file: tides.pdf]`. */
export function textOf(block: Fields): string {
  if (typeof block.text === 'string') return block.text;
  if (block.type === 'search_result') return joinedText(block.content);
  const media = block.inlineData ?? block.inline_data ?? block.fileData ?? block.file_data;
  const kind = stringOf(block.type)?.replace(/^input_|_url$/g, '') ?? (media ? 'file' : undefined);
  if (!kind) return '';
  const about = { ...block, ...fieldsOf(block.file ?? block.source ?? media) };
  const name = NAME_FIELDS.map((field) => stringOf(about[field])).find(Boolean);
  return name ? `[${kind}: ${name}]` : `[${kind}]`;
}

// No URL is among them: it may hold the file itself, or a signature that opens it.
const NAME_FIELDS = [
  'filename',
  'title',
  'displayName',
  'display_name',
  'tool_name',
  'file_id',
  'media_type',
  'mimeType',
  'mime_type',
];

export function joinedText(content: unknown): string {
  return blocksOf(content).map(textOf).filter(Boolean).join('\n');
}
