// This module keeps webhooks from reaching private networks (server-side request forgery).
import ipaddr from 'ipaddr.js';

type Address = ipaddr.IPv4 | ipaddr.IPv6;

const GLOBAL_UNICAST = ipaddr.IPv6.parseCIDR('2000::/3');
const NAT64 = ipaddr.IPv6.parseCIDR('64:ff9b::/96');

/** Says which addresses a webhook may be sent to: public ones, and those in the allowed ranges. */
export class AddressGuard {
  private readonly allowed: [Address, number][];

  constructor(allowedCidrs: string[]) {
    this.allowed = allowedCidrs.map((cidr) => ipaddr.parseCIDR(cidr));
  }

  allows(text: string): boolean {
    if (!ipaddr.isValid(text)) return false;
    const address = ipaddr.process(text);
    const listed = this.allowed.some((range) => range[0].kind() === address.kind() && address.match(range));
    return listed || isPublic(address);
  }
}

export function refusal(host: string): string {
  return `${host} is not a public address. To send webhooks there, add its range to RUNFEED_WEBHOOK_ALLOW_CIDRS`;
}

export function withoutBrackets(hostname: string): string {
  return hostname.replace(/^\[(.*)\]$/, '$1');
}

/** A NAT64 or 6to4 address is as public as the IPv4 address inside it. */
function isPublic(address: Address): boolean {
  if (address instanceof ipaddr.IPv4) return address.range() === 'unicast';
  const bytes = address.toByteArray();
  if (address.match(NAT64)) return isPublic(new ipaddr.IPv4(bytes.slice(12)));
  if (address.range() === '6to4') return isPublic(new ipaddr.IPv4(bytes.slice(2, 6)));
  return address.range() === 'unicast' && address.match(GLOBAL_UNICAST);
}
