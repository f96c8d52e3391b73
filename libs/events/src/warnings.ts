/** Says that input was stored, but looks like a mistake. */
export interface Warning {
  code: string;
  detail: string;
}
