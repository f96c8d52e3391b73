import type { ServerResponse } from 'node:http';
import { createRequire } from 'node:module';
import { Controller, Get, Res } from '@nestjs/common';
import { sendJson } from '../http/respond.js';
import { openApiDocument } from './document.js';

const { version } = createRequire(import.meta.url)('runfeed/package.json') as { version: string };

/** The document holds no data, so it needs no credential. */
@Controller()
export class OpenApiController {
  private readonly json = JSON.stringify(openApiDocument(version));

  @Get('openapi.json')
  serve(@Res() response: ServerResponse): void {
    sendJson(response, 200, this.json);
  }
}
