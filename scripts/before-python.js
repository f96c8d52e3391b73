import { ensurePython } from './python-env.js';

ensurePython();
