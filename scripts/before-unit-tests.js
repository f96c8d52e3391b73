// This script installs what the unit tests need. They run from source, so nothing is built.
import { ensureInstalled } from './checkout.js';

ensureInstalled('.', { dev: true });
