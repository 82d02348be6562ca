import { socketSuite } from '../../../testing/suite/index.js';
import { directFace } from './face.js';

socketSuite('Direct Sockets', directFace);
