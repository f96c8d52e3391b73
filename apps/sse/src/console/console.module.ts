/** Wires up the routes for the console's files and its demo. */
import { Module } from '@nestjs/common';
import { ConsoleController } from './console.controller.js';
import { DemoController } from './demo.controller.js';

@Module({
  controllers: [ConsoleController, DemoController],
})
export class ConsoleModule {}
