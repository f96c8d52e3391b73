/** Sets up python/.venv if need be, and gives its interpreter. Without a Python it says so and exits. */
export function ensurePython(): string;
