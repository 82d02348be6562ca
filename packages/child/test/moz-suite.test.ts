import { geckoFace, mozFace } from '../../testing/suite/gecko-face.js';
import { socketSuite } from '../../testing/suite/index.js';

socketSuite('navigator.mozTCPSocket', mozFace);
socketSuite("Gecko's constructors", geckoFace);
