// npm runs this to pack, to install from a git URL, and for `npx runfeed` in a clone, where it must be quick.
import { build, canBuild, ensureReady, isBuilt } from './checkout.js';

if (!isBuilt()) {
  if (canBuild()) build();
  else if (['pack', 'exec'].includes(process.env.npm_command)) ensureReady();
}
