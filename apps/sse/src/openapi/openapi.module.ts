/** Wires up the route for the OpenAPI document. */
import { Module } from '@nestjs/common';
import { OpenApiController } from './openapi.controller.js';

@Module({
  controllers: [OpenApiController],
})
export class OpenApiModule {}
