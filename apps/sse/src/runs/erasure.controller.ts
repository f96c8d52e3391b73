/** Serves the route that deletes runs by label. */
import { Controller, Delete, HttpCode } from '@nestjs/common';
import { ApiTags } from '@nestjs/swagger';
import { RunLog } from '#libs/log';
import { insertErasure, Store } from '#libs/store';
import { CredentialOf } from '../access/access.guard.js';
import { InQuery, Operation, Returns } from '../api-docs/decorators.js';
import { BOOLEAN, list, TEXT } from '../api-docs/schemas.js';
import type { Credential } from '../credentials/credential.js';
import { StrictQuery } from '../http/parameters.guard.js';
import { Query, QueryOf } from '../http/query.js';
import { invalidRequest } from '../http/respond.js';

@ApiTags('Runs')
@Controller('v1/runs')
export class ErasureController {
  constructor(
    private readonly log: RunLog,
    private readonly store: Store,
  ) {}

  /** Only stores the request. The persister does the rest, so it does not depend on this process. */
  @Delete()
  @HttpCode(202)
  @StrictQuery()
  @Operation('eraseRuns', 'Delete every run that has some labels', 'Runs that begin later are spared.')
  @InQuery('label', list(TEXT), '`name:value`. Give at least one. All are required.')
  @InQuery('keep_usage', BOOLEAN, "Keeps the runs' metrics in the statistics, without their labels.")
  @Returns(202, 'They will be deleted in the background.')
  async erase(@CredentialOf() { tenant }: Credential, @QueryOf() query: Query): Promise<void> {
    const labels = query.labels();
    if (!labels) throw invalidRequest('Say which runs to delete with at least one "label", such as label=user:7.');
    const keep_usage = query.boolean('keep_usage') ?? false;
    await insertErasure(this.store, { tenant, labels, keep_usage, log_end: await this.log.ends() });
  }
}
