// A script that starts a server needs `exec`, so that npm's signals reach the server. The shell of Windows lacks it.
if (process.platform === 'win32' && !process.env.npm_config_script_shell) {
  console.error('On Windows, run this in WSL: https://learn.microsoft.com/windows/wsl/install');
  process.exit(1);
}
