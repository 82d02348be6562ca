/** Line drawings on a grid of 24, sent once per page and used by name. */
import { type Html, html } from './html.js';
import type { Kind } from './media.js';

const SHEET = 'M6 3h8l5 5v13H6zM14 3v5h5';

const PATHS: Record<Kind | 'drive' | 'upload' | 'download', string> = {
  drive: 'M3 14l3-9h12l3 9v5H3zM3 14h18M17 16.5h.01',
  upload: 'M12 16V4M7 9l5-5 5 5M4 16v4h16v-4',
  download: 'M12 4v11M7 10l5 5 5-5M5 20h14',
  folder: 'M3 5h6l2 3h10v11H3z',
  image: 'M4 5h16v14H4zM4 16l5-5 4 4 2-2 5 4M15.5 9h.01',
  audio: 'M9 17V6l10-2v11M9 17a2.5 2.5 0 1 1 0-.01M19 15a2.5 2.5 0 1 1 0-.01',
  video: 'M3 6h13v12H3zM16 11l5-3v8l-5-3',
  archive: 'M3 5h18v4H3zM5 9v10h14V9M10 13h4',
  text: `${SHEET}M9.5 13h6M9.5 17h6`,
  file: SHEET,
};

export const SPRITES = html`<svg class="sprites" aria-hidden="true">${Object.entries(PATHS).map(
  ([name, path]) => html`<symbol id="icon-${name}" viewBox="0 0 24 24"><path d="${path}"/></symbol>`,
)}</svg>`;

export const FAVICON = `data:image/svg+xml,${encodeURIComponent(
  `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 24 24"><path d="${PATHS.drive}" fill="none" stroke="#3b76f0" stroke-width="2"/></svg>`,
)}`;

export const icon = (name: keyof typeof PATHS): Html =>
  html`<svg class="icon ${name}" aria-hidden="true"><use href="#icon-${name}"/></svg>`;
