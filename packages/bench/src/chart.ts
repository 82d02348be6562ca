/** Draws the charted rows as an SVG: a panel of bars for each, with a line from the lowest round to the highest. */
import { CONTENDERS, type Contender } from './contenders.js';
import { format, median, type Result } from './report.js';

const COLOURS: Record<Contender, string> = {
  moz: '#1859b5',
  node: '#4d8ae0',
  direct: '#8fb7f0',
  streams: '#c5d9f7',
  plain: '#57606a',
  wisp: '#d9822b',
  comlink: '#e8b777',
};
const [PANEL_WIDTH, PANEL_HEIGHT, LABEL_WIDTH, BAR_WIDTH, BAR_STEP, MARGIN] = [430, 190, 125, 230, 21, 20];

function panel({ row, samples }: Result, index: number): string {
  const scale = BAR_WIDTH / Math.max(...[...samples.values()].flat());
  const at = (value: number): string => (LABEL_WIDTH + value * scale).toFixed(1);
  const bars = [...samples].map(([contender, values], line) => {
    const y = 14 + line * BAR_STEP;
    const [low, high] = [Math.min(...values), Math.max(...values)];
    return `<text x="${LABEL_WIDTH - 8}" y="${y + 12}" text-anchor="end">${CONTENDERS[contender]}</text>
<rect x="${LABEL_WIDTH}" y="${y}" width="${(median(values) * scale).toFixed(1)}" height="16" fill="${COLOURS[contender]}"/>
<path d="M${at(low)} ${y + 8}H${at(high)}" stroke="#000"/><text x="${at(high)}" dx="6" y="${y + 12}">${format(median(values))}</text>`;
  });
  const [x, y] = [MARGIN + (index % 2) * PANEL_WIDTH, MARGIN + 12 + Math.floor(index / 2) * PANEL_HEIGHT];
  return `<g transform="translate(${x} ${y})"><text font-weight="bold">${row.title} (${row.better} is better)</text>\n${bars.join('\n')}</g>`;
}

export function chart(results: readonly Result[]): string {
  const panels = results.filter(({ row }) => row.charted).map(panel);
  const [width, height] = [2 * PANEL_WIDTH + MARGIN, Math.ceil(panels.length / 2) * PANEL_HEIGHT + MARGIN];
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" font-family="sans-serif" font-size="12" fill="#1f2328">
<title>Portwarden beside plain Node and two other bridges</title><rect width="100%" height="100%" fill="#fff"/>
${panels.join('\n')}
</svg>
`;
}
