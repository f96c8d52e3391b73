/** Wires up the routes for tenants and their keys. */
import { Module } from '@nestjs/common';
import { AccessModule } from '../access/access.module.js';
import { KeysController } from './keys.controller.js';
import { TenantsController } from './tenants.controller.js';

@Module({ imports: [AccessModule], controllers: [TenantsController, KeysController] })
export class TenantsModule {}
