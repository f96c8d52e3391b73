/** keep-alive-program.ts as the text of a script. The build makes it, with scripts/pack/program-text.js. */
declare module '#keep-alive-program' {
  const text: string;
  export default text;
}
