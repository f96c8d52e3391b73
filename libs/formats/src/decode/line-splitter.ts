// This module splits a body into lines, for record-reader.ts.

const LINE_END = /\r\n|\r|\n/;

/** Cuts text that arrives in chunks into lines, at LF, CRLF or CR. */
export class LineSplitter {
  /** The line that has begun and not ended. */
  partial = '';
  private afterCarriageReturn = false;

  push(chunk: string): string[] {
    if (chunk === '') return [];
    const text = this.afterCarriageReturn && chunk.startsWith('\n') ? chunk.slice(1) : chunk;
    this.afterCarriageReturn = chunk.endsWith('\r');
    const lines = text.includes('\r') ? text.split(LINE_END) : text.split('\n');
    lines[0] = this.partial + lines[0];
    this.partial = lines.pop()!;
    return lines;
  }
}
