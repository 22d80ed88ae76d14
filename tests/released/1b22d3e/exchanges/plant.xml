<plant name="Kept" scan="100ms">
  <logs path="../logs"/>
  <history keep="36500d" commit="100ms"/>
  <accounts/>
  <links>
    <modbus name="well" host="127.0.0.1:WELL_PORT" timeout="5s"><records holding="100" size="3" count="4"/></modbus>
  </links>
  <tags>
    <tag name="level" value="40" unit="%" min="0" max="100" decimals="1" description="Tank level" area="tanks"/>
    <tag name="pump" value="false" area="tanks"/>
    <tag name="note" value="água"/>
    <tag name="unset" type="i32"/>
    <tag name="room" expr="100 - level"/>
    <tag name="steady"><generator shape="sequence" values="3"/></tag>
    <tag name="pressure" link="well" holding="0" record="2" history="true" unit="bar" scan="1s"/>
    <tag name="valve" link="well" holding="1" writable="true" max="100" area="wells" scan="1s"/>
  </tags>
  <alarms sound="false">
    <alarm name="full" tags="level" type="max" value="90" priority="high" message="{tag} is too high" area="tanks"/>
  </alarms>
  <scripts>
    <script name="say" on="button">write("note", `said ${event.data}`);</script>
  </scripts>
  <servers>
    <web listen="127.0.0.1:WEB_PORT"/>
    <pci listen="127.0.0.1:PCI_PORT">
      <station number="3" device="well"/>
      <function name="READ_PRESSURE" code="256" read="pressure"/>
      <function name="SET_VALVE" code="257" write="valve"/>
      <function name="SAY" code="258" script="say"/>
    </pci>
  </servers>
</plant>
