export function manifestWith(tcp, udp) {
  return {
    name: 'Test',
    type: 'privileged',
    permissions: { ...(tcp && { 'tcp-socket': tcp }), ...(udp && { 'udp-socket': udp }) },
  };
}

/** Loopback, and the `.test` names that the injected resolver knows. */
export const LOOPBACK_MANIFEST = manifestWith(
  { connect: ['localhost:*', '*.test:*'], listen: ['localhost:*'] },
  { send: ['localhost:*', '*.test:*'], bind: ['localhost:*'] },
);
