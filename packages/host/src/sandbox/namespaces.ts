/**
 * The Linux sandbox, built from util-linux alone: new user, network, PID, IPC, UTS and mount namespaces, a fresh
 * read-only root, and no capabilities.
 */
import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { planMounts, type Share } from './mounts.js';

const TOOL_FOLDERS = ['/usr/bin', '/bin', '/usr/sbin', '/sbin', '/run/current-system/sw/bin'];
export const TOOL_PATH = TOOL_FOLDERS.join(':');

/** The line that the set-up prints on descriptor 2 when the app is about to start. Anything else there is an error. */
export const READY = 'portwarden-ready';

/**
 * Process 1 of the sandbox. The kernel shields that process from ordinary signals, so the app must not be it.
 * Descriptor 4 is the app's real stderr.
 */
const INIT = `trap : INT TERM; unset OLDPWD; echo ${READY} >&2; (exec "$@" 2>&4 4>&-); exit $?`;

/**
 * Paths arrive as arguments and in the fstab, never as script text. Any failing step stops it before the app runs.
 * Nested user namespaces are turned off, as they would hand the app capabilities again.
 */
const SET_UP = `set -e
work=$1 folder=$2 init=$3; shift 3
mount -t tmpfs -o mode=755,nosuid,nodev tmpfs "$work/root"
cp -RP "$work/skeleton/." "$work/root"
mount --all --no-canonicalize --fstab "$work/fstab"
echo 0 > /proc/sys/user/max_user_namespaces
cd "$work/root"
pivot_root . .
umount -l .
mount -o remount,bind,ro /
cd "$folder"
exec setpriv --no-new-privs --bounding-set=-all --inh-caps=-all --securebits=+noroot,+noroot_locked sh -c "$init" sh "$@"`;

/** Why this machine cannot have the sandbox, where that can be told without trying. */
export function namespacesObstacle(): string | undefined {
  if (process.platform !== 'linux') return `${process.platform} has no namespaces`;
  const missing = ['setpriv', 'unshare', 'mount', 'pivot_root'].find(
    (tool) => !TOOL_FOLDERS.some((folder) => existsSync(join(folder, tool))),
  );
  return missing && `${missing} (from util-linux) is not installed`;
}

/** The command that runs `command` in `folder`, inside the sandbox. `work` must last until it has printed `READY`. */
export function inNamespaces(
  work: string,
  folder: string,
  shares: readonly Share[],
  command: readonly string[],
): string[] {
  const [root, skeleton] = [join(work, 'root'), join(work, 'skeleton')];
  for (const path of [root, skeleton]) mkdirSync(path);
  writeFileSync(join(work, 'fstab'), planMounts(skeleton, root, shares));
  return [
    // When the host dies the kernel kills `unshare`, which takes process 1, and with it everything in the sandbox.
    ...['setpriv', '--pdeathsig', 'KILL'],
    ...[
      'unshare',
      '--user',
      '--map-root-user',
      '--net',
      '--pid',
      '--ipc',
      '--uts',
      '--mount',
      '--fork',
      '--kill-child',
    ],
    ...['sh', '-c', SET_UP, 'sh', work, folder, INIT, ...command],
  ];
}
