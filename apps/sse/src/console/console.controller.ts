/** Serves the files of the console and the browser client. */
import { createHash } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { extname } from 'node:path';
import { Controller, Get, Req, Res } from '@nestjs/common';
import { ApiExcludeController } from '@nestjs/swagger';

const BUNDLES = new URL('../../../../browser/', import.meta.url);
const FILES: Record<string, string> = {
  '/': 'console/index.html',
  '/console/main.js': 'console/main.js',
  '/console/style.css': 'console/style.css',
  '/console/icon.svg': 'console/icon.svg',
  '/client.js': 'client.js',
  '/client-chat.js': 'client-chat.js',
};
const TYPES: Record<string, string> = {
  '.html': 'text/html',
  '.js': 'text/javascript',
  '.css': 'text/css',
  '.svg': 'image/svg+xml',
};

/** The console holds an API key and shows what agents wrote, so nothing may run or be sent but its own. */
const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
].join('; ');

/** The console and the browser client. They hold no data, so they need no credential. */
@ApiExcludeController()
@Controller()
export class ConsoleController {
  private readonly loaded = new Map<string, { body: Buffer; etag: string }>();

  @Get(Object.keys(FILES))
  async serve(
    @Req() request: IncomingMessage & { route: { path: string } },
    @Res() response: ServerResponse,
  ): Promise<void> {
    const file = FILES[request.route.path]!;
    const { body, etag } = this.loaded.get(file) ?? (await this.load(file));
    const headers = {
      etag,
      'cache-control': 'no-cache',
      'content-security-policy': POLICY,
      'referrer-policy': 'no-referrer',
      'x-content-type-options': 'nosniff',
    };
    if (request.headers['if-none-match']?.includes(etag)) return void response.writeHead(304, headers).end();
    const type = `${TYPES[extname(file)]}; charset=utf-8`;
    response.writeHead(200, { ...headers, 'content-type': type, 'content-length': body.length }).end(body);
  }

  private async load(file: string): Promise<{ body: Buffer; etag: string }> {
    const body = await readFile(new URL(file, BUNDLES));
    const asset = { body, etag: `"${createHash('sha256').update(body).digest('base64url')}"` };
    this.loaded.set(file, asset);
    return asset;
  }
}
