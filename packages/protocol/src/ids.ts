import { ProtocolError } from './errors.js';

/**
 * The live actors of one link. Ids are issued in turn and never reused, so two counters tell a retired id,
 * whose late frames are harmless, from one that was never issued. Nothing is kept for retired ids.
 */
export class ActorTable<Actor> {
  readonly live = new Map<number, Actor>();
  private lastChildId = -1;
  private lastHostId = 0;

  issueChildId(): number {
    this.lastChildId += 2;
    return this.lastChildId;
  }

  issueHostId(): number {
    this.lastHostId += 2;
    return this.lastHostId;
  }

  /** On the host: checks the id under which a child constructs an actor. */
  admitChildId(id: number): void {
    const expected = this.issueChildId();
    if (id !== expected) throw new ProtocolError('id', `the next id of the child is ${expected}, not ${id}`);
  }

  /** The actor, or undefined if it is retired. */
  find(id: number): Actor | undefined {
    const actor = this.live.get(id);
    if (actor === undefined && (id === 0 || id > (id % 2 === 1 ? this.lastChildId : this.lastHostId))) {
      throw new ProtocolError('id', `id ${id} was never issued`);
    }
    return actor;
  }
}
