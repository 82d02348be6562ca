/** What kind of thing a file is, going by its name. */
import { extname } from 'node:path';
import { mimes } from 'mrmime';

/** mrmime leaves out the types with `x-` or `vnd.` in them. These are the ones that people keep on a drive. */
const TYPES = new Map(
  Object.entries({
    ...mimes,
    '7z': 'application/x-7z-compressed',
    avi: 'video/x-msvideo',
    docx: 'application/vnd.openxmlformats-officedocument.wordprocessingml.document',
    flac: 'audio/flac',
    ico: 'image/vnd.microsoft.icon',
    mkv: 'video/x-matroska',
    odt: 'application/vnd.oasis.opendocument.text',
    pptx: 'application/vnd.openxmlformats-officedocument.presentationml.presentation',
    tar: 'application/x-tar',
    tgz: 'application/gzip',
    xlsx: 'application/vnd.openxmlformats-officedocument.spreadsheetml.sheet',
  }),
);

export function contentType(name: string): string {
  const type = TYPES.get(extname(name).slice(1).toLowerCase()) ?? 'application/octet-stream';
  return type.startsWith('text/') ? `${type}; charset=utf-8` : type;
}

export type Kind = 'folder' | 'image' | 'audio' | 'video' | 'archive' | 'text' | 'file';

const KINDS: readonly [Kind, RegExp][] = [
  ['image', /^image/],
  ['audio', /^audio/],
  ['video', /^video/],
  ['archive', /zip$|tar$|compressed$/],
  ['text', /^text|pdf$|json$|document/],
];

export function kindOf(name: string): Kind {
  const type = contentType(name);
  return KINDS.find(([, pattern]) => pattern.test(type))?.[0] ?? 'file';
}
