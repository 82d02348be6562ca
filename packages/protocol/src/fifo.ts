/** A queue whose `shift` stays cheap however long it grows; an array's does not. */
export class Fifo<Item> {
  private items: (Item | undefined)[] = [];
  private head = 0;

  get length(): number {
    return this.items.length - this.head;
  }

  at(index: number): Item | undefined {
    return this.items[this.head + index];
  }

  get last(): Item | undefined {
    return this.length > 0 ? this.items[this.items.length - 1] : undefined;
  }

  push(item: Item): void {
    this.items.push(item);
  }

  pop(): Item | undefined {
    return this.length > 0 ? this.items.pop() : undefined;
  }

  shift(): Item | undefined {
    if (this.length === 0) return undefined;
    const item = this.items[this.head];
    this.items[this.head++] = undefined;
    if (this.head >= 16 && this.head * 2 >= this.items.length) {
      this.items = this.items.slice(this.head);
      this.head = 0;
    }
    return item;
  }

  /** Empties the queue and returns what it held. */
  drain(): Item[] {
    const all = this.items.slice(this.head).filter((item) => item !== undefined);
    this.items = [];
    this.head = 0;
    return all;
  }
}
