// This module is the entry point of the `runfeed` command.
import { createProgram } from './program.js';
import { reportFailure } from './failure.js';

try {
  await createProgram().parseAsync();
} catch (error) {
  reportFailure(error);
}
