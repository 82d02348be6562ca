/** The sandbox for systems without namespaces: Node's permission model, which covers the network from Node 25 on. */
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import type { Share } from './mounts.js';

const FIRST_WITH_NETWORK = 25;

/** Why `node` cannot give this sandbox, if it cannot. */
export async function permissionModelObstacle(node: string, shares: readonly Share[]): Promise<string | undefined> {
  let version = process.version;
  if (node !== process.execPath) {
    const answer = await promisify(execFile)(node, ['--version'], { env: {}, timeout: 10_000 }).catch(() => undefined);
    version = answer?.stdout.trim() ?? '';
  }
  const major = Number(/^v(\d+)\./.exec(version)?.[1]);
  if (!major) return `${node} does not run as Node`;
  if (major < FIRST_WITH_NETWORK)
    return `Node ${version} leaves the network open, and ${FIRST_WITH_NETWORK} or later is needed`;
  const wild = shares.find(({ path }) => path.includes('*'));
  return wild && `it would read the * in ${wild.path} as a wildcard`;
}

export function permissionFlags(shares: readonly Share[]): string[] {
  const flags = shares.flatMap(({ path, alias, writable }) =>
    [path, alias ?? []]
      .flat()
      .flatMap((one) => [`--allow-fs-read=${one}`, ...(writable ? [`--allow-fs-write=${one}`] : [])]),
  );
  return ['--permission', ...flags];
}
