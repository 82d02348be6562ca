/** The queue of uploads: one request per file, one at a time, each with its own bar. `fetch` reports no progress. */
import { formatSize, RENAMED } from '../format.js';
import { find, make } from './dom.js';
import { refresh } from './listing.js';

/** Long enough to read. A changed name or a failure stays until it is dismissed. */
const SAVED_SHOWN_MS = 5000;
/** Until then the speed is that of the buffers, not of the network. */
const SPEED_AFTER_MS = 1000;

type Outcome = 'saved' | 'renamed' | 'failed' | 'cancelled';

class Row {
  private readonly bar = make('progress');
  private readonly status = make('span', 'Waiting');
  private readonly button = make('button', '×');
  private readonly item: HTMLElement;

  constructor(
    private readonly name: string,
    cancel?: () => void,
  ) {
    this.item = make('li', make('bdi', name), this.status, this.button, this.bar);
    this.item.className = 'job';
    this.bar.value = 0;
    this.bar.setAttribute('aria-label', name);
    this.offer('Cancel', () => cancel?.());
    find('#uploads').append(this.item);
  }

  progress(sent: number, size: number, elapsedMs: number): void {
    this.bar.value = size > 0 ? sent / size : 1;
    const speed = elapsedMs > SPEED_AFTER_MS ? ` · ${formatSize((sent * 1000) / elapsedMs)}/s` : '';
    this.status.textContent = `${formatSize(sent)} of ${formatSize(size)}${speed}`;
  }

  finish(outcome: Outcome, text: string): void {
    this.item.classList.add(outcome);
    this.status.textContent = text;
    find('#spoken').textContent = `${this.name}: ${text}`;
    if (outcome === 'saved' || outcome === 'renamed') this.bar.value = 1;
    else this.bar.remove();
    this.offer('Dismiss', () => this.remove());
    if (outcome === 'saved' || outcome === 'cancelled') setTimeout(() => this.remove(), SAVED_SHOWN_MS);
  }

  private offer(verb: string, action: () => void): void {
    this.button.title = verb;
    this.button.setAttribute('aria-label', `${verb} ${this.name}`);
    this.button.onclick = action;
  }

  private remove(): void {
    if (document.activeElement === this.button) find('#files').focus();
    this.item.remove();
  }
}

function report(request: XMLHttpRequest, row: Row): void {
  if (request.status === 201) {
    const [{ name, renamed }]: { name: string; renamed: boolean }[] = JSON.parse(request.responseText).files;
    if (renamed) row.finish('renamed', `Saved as ${name}: ${RENAMED}`);
    else row.finish('saved', 'Saved');
    void refresh();
  } else row.finish('failed', request.responseText.trim() || 'The connection was lost, or the file cannot be read.');
}

function send(file: File, row: Row, signal: AbortSignal): Promise<void> {
  return new Promise((done) => {
    if (signal.aborted) return done();
    const body = new FormData();
    body.append('file', file, encodeURIComponent(file.name));
    const request = new XMLHttpRequest();
    const began = performance.now();
    signal.addEventListener('abort', () => request.abort());
    request.upload.onprogress = ({ loaded, total }) => {
      if (!signal.aborted && total > 0)
        row.progress((loaded / total) * file.size, file.size, performance.now() - began);
    };
    request.onloadend = () => {
      done();
      if (!signal.aborted) report(request, row);
    };
    request.open('POST', `${find<HTMLFormElement>('form').action}?escaped`);
    request.send(body);
  });
}

let queue = Promise.resolve();
let unfinished = 0;

export const isUploading = (): boolean => unfinished > 0;

export function upload(file: File): void {
  const cancel = new AbortController();
  const row = new Row(file.name, () => {
    cancel.abort();
    row.finish('cancelled', 'Cancelled');
  });
  unfinished++;
  queue = queue.then(() => send(file, row, cancel.signal)).then(() => void unfinished--);
}

export function refuse(name: string, why: string): void {
  new Row(name).finish('failed', why);
}
