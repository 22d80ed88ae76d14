<!-- Every link and every server. The soak fills in the ports. -->
<plant name="Soak" scan="200ms">
  <history commit="2s"/>
  <template name="register" parameters="n"><tag name="load{n}" link="tcp" holding="{n}"/></template>

  <links>
    <modbus name="tcp" host="127.0.0.1:$device"/>
    <firmata name="uno" port="board" timeout="3s"/>
    <pci name="far" host="127.0.0.1:$far"/>
    <mqtt name="broker" host="127.0.0.1:$broker"/>
  </links>
  <include file="simulated.xml"/>

  <tags>
    <use template="register" for="n in 1-999"/>
    <tag name="probe" value="0"/>
  </tags>
  <tags history="true">
    <tag name="load0" link="tcp" holding="0"/>
    <tag name="knob" link="uno" pin="a:0:i"/>
    <tag name="led" link="uno" pin="d:13:o"/>
    <tag name="remote" link="far" remote="wave" min="0" max="100"/>
    <tag name="echo" link="broker" topic="vigia/tags/load0" json="value"/>
    <tag name="sum" expr="load0 + remote"/>
    <tag name="beats" value="0" retain="true"/>
    <tag name="volume"><total kind="integral" of="sum" per="1h" reset="day"/></tag>
    <tag name="blinks"><total kind="starts" of="led"/></tag>
    <tag name="open"><schedule><on from="06:00" to="18:00"/></schedule></tag>
    <tag name="edition" value="$edition"/>
  </tags>

  <alarms sound="false" life-gui="1s">
    <alarm name="probe" tags="probe" type="max" value="1"><on-raise>log(`probe ${event.value}`);</on-raise></alarm>
    <alarm name="tall" tags="remote" type="max" value="80"/>
  </alarms>

  <scripts>
    <script name="beat" every="1s">
      write("beats", beats + 1);
      if vigia.uno.up { write("led", beats % 2 == 0); }
      if vigia.rtu.up { write("setting", beats % 100); }
    </script>
  </scripts>

  <reports><report name="hourly" every="hour" interval="hour" tags="volume, sum, led" format="pdf, xlsx"/></reports>

  <screens><screen name="Overview" file="overview.slint"/></screens>

  <servers>
    <modbus listen="127.0.0.1:$modbus"><map tag="beats" holding="0"/></modbus>
    <pci listen="127.0.0.1:$pci"/>
    <web listen="127.0.0.1:$web"/>
    <mqtt host="127.0.0.1:$broker" tags="load0, sum, tank*"/>
    <postgres host="127.0.0.1:$postgres" database="postgres" user="vigia" password-file="password"/>
    <mail host="127.0.0.1:$mail" ca="vigia.crt" user="plant" password-file="password"
          from="plant@example.org" to="shift@example.org" line="{alarm} {value}."/>
    <webhook url="https://127.0.0.1:$hook/" ca="vigia.crt"/>
  </servers>
</plant>
