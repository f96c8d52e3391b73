/** Wires up the routes for the console's files and its demo. */
import { Module } from '@nestjs/common';
import { LimitsModule } from '../limits/limits.module.js';
import { ConsoleController } from './console.controller.js';
import { DemoController } from './demo.controller.js';

@Module({
  imports: [LimitsModule],
  controllers: [ConsoleController, DemoController],
})
export class ConsoleModule {}
