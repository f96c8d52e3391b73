/** This class describes a warning, which an answer gives about what was done but looks like a mistake. */
import { Field } from './decorators.js';
import { TEXT } from './schemas.js';

export class Warning {
  @Field(TEXT) code!: string;
  @Field(TEXT) detail!: string;
}
