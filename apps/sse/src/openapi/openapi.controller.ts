/** Serves the OpenAPI document. It holds no data, so it needs no credential. */
import type { ServerResponse } from 'node:http';
import { Controller, Get, Res, type INestApplication } from '@nestjs/common';
import { ApiOkResponse, ApiTags } from '@nestjs/swagger';
import { sendJson } from '../http/respond.js';
import { Operation } from '../api-docs/decorators.js';
import { openApiDocument } from './document.js';
import { OBJECT } from '../api-docs/schemas.js';

@ApiTags('Service')
@Controller()
export class OpenApiController {
  /** Set by `startSse`, since Nest cannot inject the application itself. */
  app!: INestApplication;
  private json: string | undefined;

  @Get('openapi.json')
  @Operation('getOpenApi', 'Get this document')
  @ApiOkResponse({ description: 'OpenAPI 3.1.', schema: OBJECT })
  serve(@Res() response: ServerResponse): void {
    this.json ??= JSON.stringify(openApiDocument(this.app));
    sendJson(response, 200, this.json);
  }
}
