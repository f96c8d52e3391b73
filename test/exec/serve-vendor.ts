// The stand-in as a process, for the Python tests. It prints its variables, and then for each line of input the requests since the last.
import { createInterface } from 'node:readline';
import { startVendor } from './vendor.js';

const vendor = await startVendor();
console.log(JSON.stringify(vendor.env));
createInterface({ input: process.stdin })
  .on('line', () => console.log(JSON.stringify(vendor.requests.splice(0))))
  .on('close', vendor.stop);
